"""The four input forms, read into one validated study with its labels kept aside."""
