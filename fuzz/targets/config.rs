#![no_main]

use mcpttd::fuzz::CONFIG;

libfuzzer_sys::fuzz_target!(init: CONFIG.sow(), |input: &[u8]| (CONFIG.check)(input));
