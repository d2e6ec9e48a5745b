"""Caps, floors and swaptions. With one rate factor a currency, each is a function of one number: no regression."""
