"""From a lossless operation to one that holds on the AC network and passes `phasor`."""
