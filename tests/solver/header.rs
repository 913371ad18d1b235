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

/// A block of source is cut whole from an example. A block of commands has only lines that the tests run.
#[test]
fn every_code_block_of_the_manual_is_run_by_a_test() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |folder: &str| {
        let files = std::fs::read_dir(root.join(folder)).unwrap().map(|entry| entry.unwrap().path());
        files
            .filter(|path| path.is_file())
            .map(|path| std::fs::read_to_string(path).unwrap())
            .collect::<Vec<_>>()
    };
    let squeezed = |text: &str| text.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    let sources = squeezed(
        &["c_examples", "examples", "examples/hosts", "tests/install/subdirectory"]
            .map(read)
            .concat()
            .concat(),
    );
    let scripts = [".ci", "tests/install", "tests/mpi"].map(read).concat().concat();
    let mut blocks = 0;
    for page in read("docs").iter().map(String::as_str).chain([include_str!("../../README.md")]) {
        for (language, code) in
            page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
        {
            let is_run = |line: &str| scripts.contains(line.split(" #").next().unwrap().trim());
            assert!(
                if language == "sh" { code.lines().all(is_run) } else { sources.contains(&squeezed(code)) },
                "{code}"
            );
            blocks += 1;
        }
    }
    assert!(blocks > 5);
}
