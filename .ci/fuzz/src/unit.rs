//! Any text as a time, a rate, an amount of data and a number.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let lines = [
        "delay_target = @",
        "envelope = { burst = 1, rate = @ }",
        "backlog_target = @",
        "weight = @",
    ];
    for line in lines.map(|line| line.replace('@', &format!("'''{text}'''"))) {
        fluidgps_fuzz::validate(
            format!("horizon = 1\nlink.capacity = 1\n[[flow]]\nname = 'a'\nsource = 1\n{line}")
                .as_bytes(),
        );
    }
});
