"""The linear map from attributes to rows of scores, which every model type is built on."""
