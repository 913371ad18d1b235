//! Checks what programs may rely on against `tests/abi.txt`, a list that only grows, and the bindings against the header.

use crate::solver::tables::fields::{FIELDS, Width};
use crate::solver::tables::options::{OPTIONS, Range};
use crate::solver::tables::spectra::SPECTRA;
use crate::solver::tables::statistics::STATISTICS;

/// Each constant, type and function of the headers, on one line.
fn declarations() -> Vec<String> {
    let pieces = concat!(include_str!("../../include/voray.h"), include_str!("../../include/voray_mpi.h"))
        .split("/*")
        .map(|piece| piece.split_once("*/").map_or("", |piece| piece.1));
    let code: String = pieces.collect();
    let constants = code.lines().filter(|line| line.starts_with("#define") && line.split(' ').count() == 3);
    let statements = code
        .lines()
        .filter(|line| !line.starts_with(['#', '}']) && !line.starts_with("extern"))
        .collect::<Vec<_>>()
        .join(" ");
    let statements =
        statements.split_inclusive(';').map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "));
    constants.map(str::to_owned).chain(statements.filter(|text| !text.is_empty())).collect()
}

/// With `VORAY_GENERATE` set, what is new is added to the list.
#[test]
fn nothing_released_is_gone_and_nothing_new_is_unlisted() {
    let mut present = declarations();
    for spec in OPTIONS {
        present.push(format!("option {}", spec.name));
        let Range::OneOf(choices) = spec.range else { continue };
        present.extend(choices.iter().map(|choice| format!("choice {} {choice}", spec.name)));
    }
    present.extend(FIELDS.iter().map(|spec| format!("field {} {:?}", spec.name, spec.width)));
    let spectral = FIELDS.iter().filter(|spec| spec.width == Width::Spectral);
    present.extend(spectral.map(|spec| format!("field {} {:?}", spec.name, Width::Scalar)));
    present.extend(SPECTRA.iter().map(|(name, _)| format!("spectrum {name}")));
    present.extend(STATISTICS.iter().map(|spec| format!("statistic {}", spec.name)));

    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/abi.txt");
    let listed = std::fs::read_to_string(path).unwrap();
    let gone = Vec::from_iter(listed.lines().filter(|line| !present.iter().any(|item| item == line)));
    assert!(gone.is_empty(), "programs rely on these: {gone:#?}");
    let new: String = present
        .iter()
        .filter(|item| !listed.lines().any(|line| line == *item))
        .map(|item| format!("{item}\n"))
        .collect();
    if std::env::var_os("VORAY_GENERATE").is_some() {
        std::fs::write(path, listed + &new).unwrap();
    } else {
        assert!(new.is_empty(), "run `make generate` to release these:\n{new}");
    }
}

#[test]
fn every_binding_has_every_function() {
    let (fortran, python) = (
        concat!(
            include_str!("../../bindings/fortran/voray.f90"),
            include_str!("../../bindings/fortran/voray_mpi.f90")
        ),
        include_str!("../../bindings/python/voray/_library.py"),
    );
    let is_public = |name: &str| {
        fortran
            .lines()
            .filter(|line| line.contains("public ::"))
            .any(|line| line.split([' ', ',']).any(|word| word == name))
    };
    let functions =
        declarations().into_iter().filter(|text| !text.starts_with("typedef") && text.contains('('));
    for text in functions {
        let name = text.split('(').next().and_then(|start| start.rsplit([' ', '*']).next()).unwrap();
        assert!(fortran.contains(&format!("name='{name}'")) && is_public(name), "voray.f90 lacks {name}");
        assert!(python.contains(&format!("\"{name}\"")), "the Python package lacks {name}");
        assert!(
            name.ends_with("version")
                || include_str!("../../include/voray.hpp").contains(&format!("{name}(")),
            "voray.hpp lacks {name}"
        );
    }
}
