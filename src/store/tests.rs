//! Files that are whole, damaged, newer or in use.
