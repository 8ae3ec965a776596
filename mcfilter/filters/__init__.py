"""The filters, one to a file. Each uses only what a plug-in can."""
