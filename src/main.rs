//! The `mcpttd` command.

fn main() -> std::process::ExitCode {
    mcpttd::main()
}
