//! The `mcpttd` command.

fn main() {}
