"""Events, recordings and the trip latch, on disk.

events.sqlite                    the table `events`; its version is `user_version`
history.sqlite                   the steps, each PMU's seconds by hour, and the last 1,000 settings
latch, events.reserve            two checksummed slots each, written in turn
passed-*.json                    the hash of the settings and model that last passed each check
control                          the pipe through which `reset` reaches a running appliance
ring/*.segment, ring/*.setup     up to 10 s of frames each, less those that came too late; their settings
bundles/*.zip                    see bundle.py
calibration, streams.json        the errors that were learnt; spontaneous streams' configurations
self-signed.*, console-sessions  the console's certificate, and digests of its cookies
"""
