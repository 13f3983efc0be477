"""The thin shells that run the stages live."""
