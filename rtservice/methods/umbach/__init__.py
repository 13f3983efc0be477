"""The analyses of Umbach et al. 2020 (doi:10.1073/pnas.2013250117)."""
