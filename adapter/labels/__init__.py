"""Prediction of binary, multilabel and multiclass responses."""
