"""One module for each form in which data sets come. Each gives a `Catalog`."""
