#![no_main]

use mcpttd::fuzz::URI;

libfuzzer_sys::fuzz_target!(init: URI.sow(), |input: &[u8]| (URI.check)(input));
