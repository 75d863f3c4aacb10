"""What SIMPLIS, LISREL and PRELIS share: lines, blocks of numbers, formats, data files and output options."""
