//! The HTTP interface, the console and `--pcap`, against real calls.

mod access;
mod browser;
mod calls;
mod capture;
mod client;
mod console;
mod groups;
mod lab;
mod metrics;
mod phone;
mod service;
