//! What other graphics back ends need of the kernels, and software Vulkan does not show.

use std::path::Path;

fn shaders(folder: &Path) -> String {
    let entries = folder.read_dir().expect("it is a folder").flatten().map(|entry| entry.path());
    let text = |path: std::path::PathBuf| match path.extension() {
        None if path.is_dir() => shaders(&path),
        Some(own) if own == "wgsl" => std::fs::read_to_string(path).expect("it is text"),
        _ => String::new(),
    };
    entries.map(text).collect()
}

/// DX12's older compiler can write to an array at a variable index, but not to a vector or a matrix.
#[test]
fn only_arrays_are_written_at_an_index_and_shared_storage_is_coherent() {
    let text = shaders(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    let is_write =
        |line: &&str| ["] = ", "] += ", "] -= ", "] *= "].iter().any(|own| line.contains(own));
    let writes: Vec<&str> = text.lines().map(str::trim).filter(is_write).collect();
    assert!(writes.len() > 20);
    for line in writes {
        let name = line.split('[').next().unwrap();
        assert!(text.contains(&format!("> {name}: array<")), "{line}");
    }
    assert!(text.contains("@coherent var<storage, read_write> tape"));
}
