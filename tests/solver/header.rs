use std::path::Path;

/// With `VORAY_GENERATE` set, this writes the header instead.
#[test]
fn the_header_is_what_cbindgen_makes_of_the_source() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    let mut generated = Vec::new();
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/ffi/mod.rs"));
    builder.generate().unwrap().write(&mut generated);
    let generated = String::from_utf8(generated).unwrap();
    let path = root.join("include/voray.h");
    if std::env::var_os("VORAY_GENERATE").is_some() {
        std::fs::write(&path, &generated).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == generated,
        "include/voray.h is stale; run `make generate`"
    );
}

#[test]
fn the_readmes_calls_are_cut_from_the_minimal_example() {
    let example: Vec<&str> = include_str!("../../c_examples/minimal.c").lines().map(str::trim).collect();
    let block = include_str!("../../README.md").split("```c\n").nth(1).unwrap();
    assert!(example.join("\n").contains(block.split("```").next().unwrap()));
}
