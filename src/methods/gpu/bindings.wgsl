// What every kernel sees. Names in capitals that are not declared in a .wgsl file come from Rust.

struct Launch {
    // Of the noise.
    key: vec2u,
    // The quads to work on.
    first: u32,
    count: u32,
    // The steps to take, in the order of their taking.
    first_turn: u32,
    end_turn: u32,
    // The quads in the slab, and the number of its first one in the noise's counter.
    quads: u32,
    counter: u32,
    records: u32,
    replays: u32,
    // For Adam.
    is_good: u32,
    rate: f32,
    correction: f32,
    epsilon: f32,
    clip: f32,
    // For the energy's loss.
    classifies: u32,
    penalty: f32,
}

// Not a uniform buffer: Mesa's software adapter would compile a kernel again for each new value.
@group(0) @binding(0) var<storage> launch: Launch;
@group(0) @binding(1) var<storage> tables: array<f32>;
@group(0) @binding(2) var<storage, read_write> parameters: array<vec4f>;
// The gradient, in PARTS parts of TRAINED vectors, and then the job's own sums.
@group(0) @binding(3) var<storage, read_write> sums: array<vec4f>;
// What a launch's quads leave for a backward pass, as [quad][row]. Threads read one another's rows.
@group(0) @binding(4) @coherent var<storage, read_write> tape: array<vec4f>;
// A job's results for some of its quads, and what the CPU gives it for them.
@group(0) @binding(5) var<storage, read_write> slab: array<vec4f>;
@group(0) @binding(6) var<storage> given: array<vec4f>;

// As [row][quad]. A network's units are its first rows.
var<workgroup> tile: array<vec4f, TILE_ROWS * QUADS>;

// A thread serves one quad of its tile, and takes every STRIDE-th row from its own on.
const STRIDE = THREADS / QUADS;
var<private> own_row: u32;
var<private> own_lane: u32;
// The quad's number within the launch.
var<private> own_quad: u32;

fn enter(thread: u32, group: u32) {
    own_row = thread / QUADS;
    own_lane = thread % QUADS;
    own_quad = group * QUADS + own_lane;
}

// Where a row of the thread's quad is in the tile.
fn at(row: u32) -> u32 {
    return row * QUADS + own_lane;
}

// An entry of the tables for each lane.
fn look_up(places: vec4u) -> vec4f {
    return vec4f(tables[places.x], tables[places.y], tables[places.z], tables[places.w]);
}

const TAU = 6.2831853;

// Every submission ends with this, on a buffer of its own: see `Receipts`.
@compute @workgroup_size(1)
fn count_submission() {
    sums[0].x = f32((u32(sums[0].x) + 1u) & 0xffffu);
}
