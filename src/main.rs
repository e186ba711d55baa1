//! The `mcpttd` command.

mod recycler;

#[global_allocator]
static ALLOCATOR: recycler::Recycler = recycler::Recycler;

fn main() -> std::process::ExitCode {
    recycler::start_on_this_thread();
    mcpttd::main()
}
