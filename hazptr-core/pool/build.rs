//! Tells the node pool when a sanitizer is on, as `cfg(sanitize)` is not stable.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var_os("CARGO_CFG_SANITIZE").is_some() {
        println!("cargo::rustc-cfg=hazptr_sanitized");
    }
}
