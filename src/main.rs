//! The `mcpttd` command.

/// A call makes many small allocations, and this serves them in less time than the system's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    mcpttd::main()
}
