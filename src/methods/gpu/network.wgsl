// A network's passes over one tile. A matrix holds four units of a quad, one in each column, or a
// block of weights, whose column o has the weights of output o. Each thread computes one such
// matrix of a layer, so the layer can be written over its input.

// Sizes, and the start among the parameters, are in blocks.
struct Network {
    inputs: u32,
    width: u32,
    depth: u32,
    outputs: u32,
    is_gelu: bool,
    start: u32,
}

const NO_SHIFT = 0xffffffffu;
// The input that a block of biases multiplies.
const ONES = mat4x4f(vec4f(1.0), vec4f(), vec4f(), vec4f());

fn inputs_of(network: Network, layer: u32) -> u32 {
    return select(network.width, network.inputs, layer == 0u);
}

fn outputs_of(network: Network, layer: u32) -> u32 {
    return select(network.width, network.outputs, layer == network.depth);
}

// The blocks before a layer's own.
fn blocks_before(network: Network, layer: u32) -> u32 {
    return select((network.inputs + 1u + (layer - 1u) * (network.width + 1u)) * network.width, 0u, layer == 0u);
}

// A quad's tape holds each layer's input, and then the gradient in its output. Until the backward
// pass, a hidden layer has its activation's slopes there.
fn input_row(network: Network, layer: u32) -> u32 {
    return select(4u * (network.inputs + (2u * layer - 1u) * network.width), 0u, layer == 0u);
}

fn delta_row(network: Network, layer: u32) -> u32 {
    return input_row(network, layer) + 4u * inputs_of(network, layer);
}

fn tape_rows(network: Network) -> u32 {
    return delta_row(network, network.depth) + 4u * network.outputs;
}

fn from_tile(block: u32) -> mat4x4f {
    let row = 4u * block;
    return mat4x4f(tile[at(row)], tile[at(row + 1u)], tile[at(row + 2u)], tile[at(row + 3u)]);
}

fn to_tile(block: u32, units: mat4x4f) {
    tile[at(4u * block)] = units[0];
    tile[at(4u * block + 1u)] = units[1];
    tile[at(4u * block + 2u)] = units[2];
    tile[at(4u * block + 3u)] = units[3];
}

fn from_tape(place: u32) -> mat4x4f {
    return mat4x4f(tape[place], tape[place + 1u], tape[place + 2u], tape[place + 3u]);
}

fn to_tape(place: u32, units: mat4x4f) {
    tape[place] = units[0];
    tape[place + 1u] = units[1];
    tape[place + 2u] = units[2];
    tape[place + 3u] = units[3];
}

fn weights(block: u32) -> mat4x4f {
    let place = 4u * block;
    return mat4x4f(parameters[place], parameters[place + 1u], parameters[place + 2u], parameters[place + 3u]);
}

fn add_column(a: mat4x4f, b: vec4f, sum: vec4f) -> vec4f {
    return fma(a[3], b.wwww, fma(a[2], b.zzzz, fma(a[1], b.yyyy, fma(a[0], b.xxxx, sum))));
}

// a b + sum, in 64 fused multiply-adds.
fn add_product(a: mat4x4f, b: mat4x4f, sum: mat4x4f) -> mat4x4f {
    return mat4x4f(
        add_column(a, b[0], sum[0]),
        add_column(a, b[1], sum[1]),
        add_column(a, b[2], sum[2]),
        add_column(a, b[3], sum[3]),
    );
}

// The value and the slope, by the formulas of nn/activation.rs.
fn activate(is_gelu: bool, z: vec4f) -> mat2x4f {
    if is_gelu {
        let density = 0.39894228 * exp(-0.5 * z * z);
        let t = 1.0 / (1.0 + 0.2316419 * abs(z));
        let tail = density * t * (0.31938153 + t * (-0.35656378 + t * (1.7814779 + t * (-1.8212559 + t * 1.3302745))));
        let gate = select(1.0 - tail, tail, z < vec4f());
        return mat2x4f(z * gate, gate + z * density);
    }
    let gate = 1.0 / (1.0 + exp(min(-z, vec4f(30.0))));
    return mat2x4f(z * gate, gate + z * gate * (1.0 - gate));
}

// Turns the input in the tile into the output. The parameters at `shift` are added to the first layer.
fn forward(network: Network, shift: u32, records: bool) {
    let record = own_quad * tape_rows(network);
    workgroupBarrier();
    if records {
        for (var block = own_row; block < network.inputs; block += STRIDE) {
            to_tape(record + 4u * block, from_tile(block));
        }
    }
    for (var layer = 0u; layer <= network.depth; layer++) {
        let inputs = inputs_of(network, layer);
        let outputs = outputs_of(network, layer);
        let column = network.start + blocks_before(network, layer) + own_row;
        var sum = mat4x4f();
        if own_row < outputs {
            var bias = transpose(weights(column + inputs * outputs))[0];
            if layer == 0u && shift != NO_SHIFT {
                bias += parameters[shift + own_row];
            }
            sum = mat4x4f(bias.xxxx, bias.yyyy, bias.zzzz, bias.wwww);
            for (var block = 0u; block < inputs; block++) {
                sum = add_product(from_tile(block), weights(column + block * outputs), sum);
            }
            if layer < network.depth {
                let a = activate(network.is_gelu, sum[0]);
                let b = activate(network.is_gelu, sum[1]);
                let c = activate(network.is_gelu, sum[2]);
                let d = activate(network.is_gelu, sum[3]);
                sum = mat4x4f(a[0], b[0], c[0], d[0]);
                if records {
                    to_tape(record + delta_row(network, layer) + 4u * own_row, mat4x4f(a[1], b[1], c[1], d[1]));
                    to_tape(record + input_row(network, layer + 1u) + 4u * own_row, sum);
                }
            }
        }
        workgroupBarrier();
        if own_row < outputs {
            to_tile(own_row, sum);
        }
        workgroupBarrier();
    }
}

// Carries the gradient in the tile from the output back through a recorded pass, as far as the
// first hidden layer or `to_input`.
fn backward(network: Network, to_input: bool) {
    let record = own_quad * tape_rows(network) + 4u * own_row;
    workgroupBarrier();
    if own_row < network.outputs {
        to_tape(record + delta_row(network, network.depth), from_tile(own_row));
    }
    for (var turn = 0u; turn < network.depth + u32(to_input); turn++) {
        let layer = network.depth - turn;
        let inputs = inputs_of(network, layer);
        let outputs = outputs_of(network, layer);
        let first = network.start + blocks_before(network, layer) + own_row * outputs;
        var sum = mat4x4f();
        if own_row < inputs {
            for (var block = 0u; block < outputs; block++) {
                sum = add_product(from_tile(block), transpose(weights(first + block)), sum);
            }
            if layer > 0u {
                let place = record + delta_row(network, layer - 1u);
                let slopes = from_tape(place);
                sum = mat4x4f(sum[0] * slopes[0], sum[1] * slopes[1], sum[2] * slopes[2], sum[3] * slopes[3]);
                to_tape(place, sum);
            }
        }
        workgroupBarrier();
        if own_row < inputs {
            to_tile(own_row, sum);
        }
        workgroupBarrier();
    }
}

// The first number from `first` on that belongs to `part`, of so many `parts`. A part always adds
// the same terms in the same order, so the bits do not depend on how work is cut into launches.
fn first_of_part(first: u32, part: u32, parts: u32) -> u32 {
    return first + (part + parts - first % parts) % parts;
}

// Adds the tape's quads to one part of the gradient of one block of weights.
fn add_products(network: Network, block: u32, part: u32) {
    let second = (network.inputs + 1u) * outputs_of(network, 0u);
    let later = 1u + (block - second) / ((network.width + 1u) * network.width);
    let layer = select(min(later, network.depth), 0u, block < second);
    let inputs = inputs_of(network, layer);
    let outputs = outputs_of(network, layer);
    let within = block - blocks_before(network, layer);
    let row = within / outputs;
    if row > inputs {
        return;
    }
    let place = part * TRAINED + 4u * (network.start + block);
    var sum = mat4x4f(sums[place], sums[place + 1u], sums[place + 2u], sums[place + 3u]);
    for (var quad = first_of_part(launch.first, part, PARTS) - launch.first; quad < launch.count; quad += PARTS) {
        let record = quad * tape_rows(network);
        var values = ONES;
        if row < inputs {
            values = from_tape(record + input_row(network, layer) + 4u * row);
        }
        sum = add_product(transpose(values), from_tape(record + delta_row(network, layer) + 4u * (within % outputs)), sum);
    }
    sums[place] = sum[0];
    sums[place + 1u] = sum[1];
    sums[place + 2u] = sum[2];
    sums[place + 3u] = sum[3];
}
