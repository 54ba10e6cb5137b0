// Adam and its guard, as in nn/optimizer.rs. These follow the parameters in their buffer.

const LAST_GOOD = TRAINED;
const MEANS = 2u * TRAINED;
const SQUARES = 3u * TRAINED;
const GRADIENT = 4u * TRAINED;
const HAS_MOVED = 5u * TRAINED;
// For each workgroup of `gather`, its share of the gradient's squared norm.
const NORMS = HAS_MOVED + 1u;

var<workgroup> terms: array<f32, 64>;

fn workgroup_sum(thread: u32, term: f32) -> f32 {
    terms[thread] = term;
    workgroupBarrier();
    var sum = 0.0;
    for (var other = 0u; other < 64u; other++) {
        sum += terms[other];
    }
    return sum;
}

@compute @workgroup_size(64)
fn gather(@builtin(global_invocation_id) id: vec3u) {
    var slope = vec4f();
    if id.x < TRAINED {
        for (var part = 0u; part < PARTS; part++) {
            slope += sums[part * TRAINED + id.x];
        }
        parameters[GRADIENT + id.x] = slope;
    }
    let sum = workgroup_sum(id.x % 64u, dot(slope, slope));
    if id.x % 64u == 0u {
        parameters[NORMS + id.x / 64u] = vec4f(sum);
    }
}

@compute @workgroup_size(64)
fn adam(@builtin(global_invocation_id) id: vec3u) {
    var share = 0.0;
    for (var group = id.x % 64u; 64u * group < TRAINED; group += 64u) {
        share += parameters[NORMS + group].x;
    }
    let square = workgroup_sum(id.x % 64u, share);
    // By its bits, against those of 1e36, since a shader's compiler may assume that nothing is NaN.
    let is_usable = bitcast<u32>(square) <= 0x7b4097ceu;
    if id.x == 0u {
        parameters[HAS_MOVED] = vec4f(f32(is_usable));
    }
    if !is_usable || id.x >= TRAINED {
        return;
    }
    if launch.is_good != 0u {
        parameters[LAST_GOOD + id.x] = parameters[id.x];
    }
    var slope = parameters[GRADIENT + id.x];
    if launch.clip > 0.0 && sqrt(square) > launch.clip {
        slope *= launch.clip / sqrt(square);
    }
    let mean = parameters[MEANS + id.x] * 0.9 + slope * (1f - 0.9f);
    let squares = parameters[SQUARES + id.x] * 0.999 + slope * slope * (1f - 0.999f);
    parameters[MEANS + id.x] = mean;
    parameters[SQUARES + id.x] = squares;
    parameters[id.x] -= mean * launch.correction / (sqrt(squares) + launch.epsilon) * launch.rate;
}

@compute @workgroup_size(64)
fn restore(@builtin(global_invocation_id) id: vec3u) {
    if id.x < TRAINED {
        parameters[id.x] = parameters[LAST_GOOD + id.x];
    }
}
