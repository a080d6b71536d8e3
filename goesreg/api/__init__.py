"""The public functions that take channels in any form, and call the pipeline."""
