#![no_main]

use mcpttd::fuzz::BODY;

libfuzzer_sys::fuzz_target!(init: BODY.sow(), |input: &[u8]| (BODY.check)(input));
