"""The default trainers, for rates and for spikes. Both are the one fit of `_forecasting`.

`start` and `population` refit the neurons alone, for the types' controls and for laser trials.
"""
