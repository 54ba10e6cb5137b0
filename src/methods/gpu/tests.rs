use super::*;
use crate::ground::halt::Interrupt;
use crate::ground::math::random::Stream;
use crate::methods::nn::{Activation, Layout};

/// `tests/run` asks this whether to run the other tests that need one.
#[test]
#[ignore = "needs a graphics adapter"]
fn an_adapter_opens() {
    assert_eq!(Gpu::open().err(), None);
}

/// The known answers that come with the generator's reference code, Random123.
#[test]
#[ignore = "needs a graphics adapter"]
fn the_noise_is_the_published_generator_and_a_lost_submission_is_a_failure() {
    let gpu = Gpu::open().unwrap();
    let kernel = "@compute @workgroup_size(1) fn hash() {
        let words = threefry(launch.key, Words(vec2u(launch.first), vec2u(launch.count)));
        let pair = vec2u(words.a.x, words.b.y);
        slab[0] = vec4f(vec4u(pair >> vec2u(16u), pair & vec2u(0xffffu)));
    }";
    let mut shader = Shader::new(&[NOISE, kernel]);
    Tile::fit(gpu, &mut shader, 4, 4, 1).unwrap();
    let layout = Layout::new(1, 1, 1, 1, Activation::Silu);
    let needs = Needs {
        trained: &[("UNUSED", &layout)],
        parameters: &layout.random(1.0, Stream::new(0)),
        frozen: None,
        clip: 0.0,
        spare: [0; 2],
        tape: [1; 2],
        quads: 1,
        kernels: &["hash"],
    };
    let mut networks = DeviceNetworks::new(gpu, shader, &needs).unwrap();
    let slab = networks.launcher.buffer(1);
    let bindings = networks.bind(Some(&slab), None);
    for (key, [first, count], expected) in [
        ([0; 2], [0; 2], [0x6b20_0159, 0x99ba_4efe]),
        ([u32::MAX; 2], [u32::MAX; 2], [0x1cb9_96fc, 0xbb00_2be7]),
        ([0x1319_8a2e, 0x0370_7344], [0x243f_6a88, 0x85a3_08d3], [0xc492_3a9c, 0x483d_f7a0]),
    ] {
        let arguments = Arguments { key, first, count, ..Default::default() };
        networks.launcher.launch("hash", &bindings, [1, 1], arguments);
        let halves = networks.launcher.submit(&[(&slab, 0..1)], &Interrupt::default()).unwrap();
        assert_eq!(
            [0, 1].map(|word| (halves[word] as u32) << 16 | halves[word + 2] as u32),
            expected
        );
    }
    // As if the adapter had reported a submission as complete, and not done it.
    networks.launcher.receipts.submitted += 1;
    let error = networks.launcher.submit(&[], &Interrupt::default()).unwrap_err();
    assert!(error.to_string().contains("did not finish"));
    assert!(networks.launcher.read(&slab, 0..1).is_err());
}

#[test]
#[ignore = "needs a graphics adapter"]
fn auto_tries_neither_a_small_job_nor_a_software_adapter() {
    let gpu = Gpu::open().unwrap();
    assert!(candidate(1e6).is_none());
    assert_eq!(candidate(1e15).is_none(), gpu.is_software);
}
