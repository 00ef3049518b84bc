"""A structure and a recipe summary give batch sizes, cycle times, rates and costs."""
