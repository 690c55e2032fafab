"""The pages of the app. Each has a function `page`."""
