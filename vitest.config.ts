import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const support = fileURLToPath(new URL('test/support', import.meta.url));
const setupFiles = [`${support}/seed.ts`];

/** Suites that start processes get longer to finish. No test measures time against these limits. */
const patient = { testTimeout: 120_000, hookTimeout: 120_000 };

export default defineConfig({
  // The examples import the library by the name that it has once it is installed.
  resolve: { alias: { '@support': support, 'underpass/lab': '@underpass/lab' } },
  test: {
    setupFiles,
    // The tests start many labs, and only a few of them care how fast the first packets are.
    env: { UNDERPASS_WARM_UP: '0' },
    testTimeout: 30_000,
    hookTimeout: 30_000,
    maxWorkers: 2,
    // Built packages load as Node loads them, so tests run the code that ships.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['{packages,services}/*/test/**/*.test.ts', 'test/project/**/*.test.ts'],
          exclude: ['**/*.system.test.ts'],
        },
      },
      { extends: true, test: { name: 'testbed', include: ['test/testbed/**/*.test.ts'], ...patient } },
      {
        // Needs root, tshark, a browser or the reference captures.
        extends: true,
        test: {
          name: 'system',
          include: [
            '{packages,services}/*/test/**/*.system.test.ts',
            'test/system/**/*.test.ts',
            'examples/**/*.test.ts',
          ],
          ...patient,
        },
      },
      // Needs root, buildah, debootstrap and micromamba.
      { extends: true, test: { name: 'images', include: ['test/images/**/*.test.ts'], ...patient } },
      // Opt-in: boots a kernel under QEMU.
      {
        extends: true,
        test: {
          name: 'qemu',
          include: ['test/qemu/**/*.test.ts'],
          globalSetup: 'test/qemu/setup.ts',
          ...patient,
        },
      },
    ],
  },
});
