"""Receives with pycbsdk, which holds one protocol for each process: PROTOCOL PORT CLIENT_PORT SAMPLES OUT."""

import os
import sys
import threading

import numpy as np
from pycbsdk import cbsdk

protocol, port, client_port, samples, out = sys.argv[1:]
device = cbsdk.get_device(
    cbsdk.create_params(
        inst_addr="127.0.0.1",
        inst_port=int(port),
        client_addr="127.0.0.1",
        client_port=int(client_port),
        protocol=protocol,
        recv_bufsize=4_000_000,
    )
)
if protocol == "3.11":  # it reads a field that this header lacks
    from pycbsdk.cbhw.packet.header import CBPacketHeader

    CBPacketHeader.instrument = 0
rows, times, enough = [], [], threading.Event()


def keep(packet):
    rows.append(np.array(packet.data))
    times.append(packet.header.time)
    if len(rows) == int(samples):
        enough.set()


cbsdk.register_group_callback(device, 6, keep)
run_level = cbsdk.connect(device)
enough.wait(60)
labels = [channel.label.decode() for _, channel in sorted(device.config["channel_infos"].items())]
np.savez(out, counts=rows, times=times, labels=labels, run_level=int(run_level))
os._exit(0)  # its threads outlive a disconnect
