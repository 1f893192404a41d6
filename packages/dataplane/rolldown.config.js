// The engine ships as one module, with the header accessors inside it. Across modules V8 cannot fold
// an offset into the code that uses it, which costs a third of the time for each packet.
export default {
  input: 'src/index.ts',
  platform: 'node',
  external: ['@underpass/checksum', '@underpass/codecs', 'ipaddr.js'],
  treeshake: { moduleSideEffects: false },
  output: { file: 'dist/index.js' },
};
