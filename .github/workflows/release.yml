# Builds the binaries and the Python wheels for a tag such as v0.1.0, and attaches them to a draft release.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, name: linux-x86_64, features: ndarray-simd }
          - { os: macos-15, name: macos-arm64, features: ndarray-simd }
          - { os: windows-2025, name: windows-x86_64, features: "ndarray-simd,launcher" }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    env:
      FOLDER: lrds-lab-${{ matrix.name }}
    steps:
      - uses: actions/checkout@v7
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: cargo build --profile dist --features ${{ matrix.features }} --locked
      - run: target/dist/lrds-lab run rings
      - name: Gather the licences
        run: |
          mkdir "$FOLDER"
          cp README.md CHANGELOG.md LICENSE assets/fonts/*.txt "$FOLDER"
          cp assets/data/README.md "$FOLDER/DATA.md"
      - name: Pack it for Linux
        if: runner.os == 'Linux'
        run: |
          cp target/dist/lrds-lab assets/lrds-lab.desktop assets/icon.svg "$FOLDER"
          tar czf "$FOLDER.tar.gz" "$FOLDER"
      - name: Pack an app bundle for macOS
        if: runner.os == 'macOS'
        run: |
          app="$FOLDER/LRDS Lab.app"
          mkdir -p "$app/Contents/MacOS" "$app/Contents/Resources" icon.iconset
          cp target/dist/lrds-lab "$app/Contents/MacOS"
          cp assets/Info.plist "$app/Contents"
          version=$(target/dist/lrds-lab --version | cut -d ' ' -f 2)
          for key in CFBundleVersion CFBundleShortVersionString; do
            plutil -insert "$key" -string "$version" "$app/Contents/Info.plist"
          done
          for size in 16 32 128 256; do
            sips -z "$size" "$size" assets/icon.png --out "icon.iconset/icon_${size}x$size.png"
          done
          iconutil --convert icns icon.iconset --output "$app/Contents/Resources/icon.icns"
          codesign --force --sign - "$app"
          ditto -c -k --keepParent "$FOLDER" "$FOLDER.zip"
      - name: Pack it for Windows
        if: runner.os == 'Windows'
        run: |
          cp target/dist/lrds-lab.exe "$FOLDER"
          cp target/dist/lrds-lab-window.exe "$FOLDER/LRDS Lab.exe"
          7z a "$FOLDER.zip" "$FOLDER"
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.name }}
          path: |
            *.tar.gz
            *.zip

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --manifest-path python/Cargo.toml --out wheels
          manylinux: auto
          rust-toolchain: "1.95"
      - run: pip install wheels/*.whl && python python/examples/numpy_density.py
        env:
          PYTHONUTF8: "1"
      - uses: actions/upload-artifact@v7
        with:
          name: wheel-${{ matrix.os }}
          path: wheels/*.whl

  publish:
    if: github.ref_type == 'tag'
    needs: [build, wheels]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes ./*.tar.gz ./*.zip ./*.whl
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
