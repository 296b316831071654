"""The model files of other toolkits: CRFsuite, CRF++ and Wapiti."""
