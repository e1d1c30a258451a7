from braindecode import models

# braindecode 0.8 calls it EEGNetv4.
EEGNet = getattr(models, "EEGNet", None) or models.EEGNetv4
