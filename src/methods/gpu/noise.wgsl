// Random numbers as a function of their place: Threefry-2x32 with 20 rounds, from Salmon, Moraes,
// Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011). Each lane is one counter.

struct Words {
    a: vec2u,
    b: vec2u,
}

fn mix_once(words: Words, turn: u32) -> Words {
    let a = words.a + words.b;
    return Words(a, ((words.b << vec2u(turn)) | (words.b >> vec2u(32u - turn))) ^ a);
}

fn four_rounds(words: Words, turns: vec4u, first_key: u32, second_key: u32) -> Words {
    let mixed = mix_once(mix_once(mix_once(mix_once(words, turns.x), turns.y), turns.z), turns.w);
    return Words(mixed.a + first_key, mixed.b + second_key);
}

fn threefry(key: vec2u, counter: Words) -> Words {
    let parity = key.x ^ key.y ^ 0x1bd11bdau;
    let odd = vec4u(13u, 15u, 26u, 6u);
    let even = vec4u(17u, 29u, 16u, 24u);
    var words = four_rounds(Words(counter.a + key.x, counter.b + key.y), odd, key.y, parity + 1u);
    words = four_rounds(words, even, parity, key.x + 2u);
    words = four_rounds(words, odd, key.x, key.y + 3u);
    words = four_rounds(words, even, key.y, parity + 4u);
    return four_rounds(words, odd, parity, key.x + 5u);
}

fn random_words(quad: u32, draw: u32) -> Words {
    return threefry(launch.key, Words(2u * quad + vec2u(0u, 1u), vec2u(draw)));
}

// A quad's `draw`-th numbers, on (0, 1).
fn uniforms(quad: u32, draw: u32) -> vec4f {
    let words = random_words(quad, draw);
    return (vec4f(vec4u(words.a, words.b) >> vec4u(9u)) + 0.5) / 8388608.0;
}

// The same as standard normals, by Box and Muller's transform.
fn normals(quad: u32, draw: u32) -> vec4f {
    let words = random_words(quad, draw);
    let radius = sqrt(abs(2.0 * log((vec2f(words.a >> vec2u(1u)) + 0.5) / 2147483648.0)));
    let angle = vec2f(bitcast<vec2i>(words.b)) * (TAU / 4294967296.0);
    return vec4f(radius * cos(angle), radius * sin(angle));
}
