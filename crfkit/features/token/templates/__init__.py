"""The template files of CRF++ and Wapiti."""
