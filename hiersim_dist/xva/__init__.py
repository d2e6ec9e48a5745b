"""The XVA metrics as learning problems: features and labels by date."""
