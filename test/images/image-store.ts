// Images, built by buildah in a folder of their own. Nothing is pulled: each base image is a stand-in.

import { execFile } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from '@support/paths.ts';
import { findBroker } from '../../packages/cli/src/broker/find.ts';

export const run = async (program: string, ...args: string[]) =>
  (await promisify(execFile)(program, args, { maxBuffer: 1 << 26 })).stdout.trim();

const NODE = 'docker.io/library/node:22-slim';
const AUTHORITIES = '/etc/ssl/certs/ca-certificates.crt';

export class ImageStore {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  #buildah(...args: string[]) {
    const place = ['--root', join(this.#folder, 'images'), '--runroot', join(this.#folder, 'run')];
    return run('buildah', ...place, ...args);
  }

  async #derive(name: string, base: string, files: string[][], settings: string[]) {
    const container = await this.#buildah('from', '--pull-never', base);
    for (const [from, to] of files) await this.#buildah('copy', container, from, to);
    await this.#buildah('config', ...settings, container);
    await this.#buildah('commit', '--rm', container, name);
  }

  /** Each has the user and the entry point of the real image. `STAND_IN_ROOT` keeps the root between runs. */
  async addStandIns() {
    const root = process.env.STAND_IN_ROOT ?? join(this.#folder, 'root');
    if (!existsSync(root)) await run(join(ROOT, '.ci/stand-in-root'), root);
    await this.#derive(NODE, 'scratch', [[root, '/']], ['--env', 'PATH=/usr/local/bin:/usr/bin:/bin']);

    const broker = [await findBroker(console.warn), '/usr/bin/nats-server'];
    await this.#derive(
      'docker.io/library/nats:2.14-alpine',
      NODE,
      [broker],
      ['--entrypoint', '["nats-server"]'],
    );
    const prometheus = [
      'prometheus',
      '--config.file=/etc/prometheus/prometheus.yml',
      '--storage.tsdb.path=/prometheus',
    ];
    await this.#derive(
      'docker.io/prom/prometheus:v3.5.0',
      NODE,
      [['/usr/bin/prometheus', '/usr/bin/prometheus']],
      ['--user', '65534', '--entrypoint', JSON.stringify(prometheus)],
    );
    await this.#derive('docker.io/grafana/grafana:12.1.0', NODE, [], ['--user', '472']);
  }

  /** Gives the build's log. Its npm has this machine's registry, certificates and cache. */
  async build(name: string, context: string, dockerfile = 'Dockerfile', ...flags: string[]) {
    const npmrc = join(this.#folder, 'npmrc');
    const [registry, cache] = await Promise.all(
      ['registry', 'cache'].map((key) => run('npm', 'config', 'get', key)),
    );
    writeFileSync(npmrc, `registry=${registry}\ncafile=/root/ca.pem\nprefer-offline=true\n`);
    const volumes = [`${npmrc}:/root/.npmrc:ro`, `${AUTHORITIES}:/root/ca.pem:ro`, `${cache}:/root/.npm`];
    return this.#buildah(
      ...['bud', '--pull=never', '--isolation=chroot', '--layers', '--tag', name, ...flags],
      ...volumes.flatMap((volume) => ['--volume', volume]),
      ...['--file', join(context, dockerfile), context],
    );
  }

  /** A new container's root, and its image's settings. */
  async mount(image: string) {
    const container = await this.#buildah('from', '--pull-never', image);
    const { OCIv1 } = JSON.parse(await this.#buildah('inspect', container));
    return { root: await this.#buildah('mount', container), ...OCIv1.config };
  }

  async unmountAll() {
    await this.#buildah('rm', '--all');
  }
}
