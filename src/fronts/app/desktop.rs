//! What differs between desktops.

/// The key of shortcuts such as Save.
pub const COMMAND_KEY: &str = if cfg!(target_os = "macos") { "Cmd" } else { "Ctrl" };

/// Whether a file dropped on the window arrives. winit delivers none under Wayland,
/// which it picks when either of these variables is set.
pub fn delivers_drops() -> bool {
    let is_set = |name: &str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    cfg!(any(windows, target_os = "macos"))
        || !(is_set("WAYLAND_DISPLAY") || is_set("WAYLAND_SOCKET"))
}

/// A tooltip for choosing a file, which offers dropping it only where that works.
pub fn file_hint(hint: &str) -> String {
    if delivers_drops() {
        format!("{hint} A file can also be dropped on the window.")
    } else {
        hint.to_owned()
    }
}

/// The Quit item of winit's menu on macOS ends the program at once. Without that menu, Cmd+Q
/// reaches egui, which asks the window to close, and so unsaved work gets its question.
pub fn event_loop_hook() -> Option<eframe::EventLoopBuilderHook> {
    cfg_select! {
        target_os = "macos" => Some(Box::new(|builder| {
            winit::platform::macos::EventLoopBuilderExtMacOS::with_default_menu(builder, false);
        })),
        _ => None,
    }
}
