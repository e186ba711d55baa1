#![no_main]

use mcpttd::fuzz::SESSION;

libfuzzer_sys::fuzz_target!(init: SESSION.sow(), |input: &[u8]| (SESSION.check)(input));
