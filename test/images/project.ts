// What `docker compose up` does, without a container engine. Each service runs from its image by chroot, in a
// network namespace of its own on one bridge, with the file's command, environment, mounts and restrictions.

import { chmodSync, mkdtempSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { readCompose } from '@support/compose.ts';
import { connect, Host } from '@support/netns.ts';
import { until } from '@support/wait.ts';
import type { ImageStore } from './image-store.ts';

/** Takes the root, whether it is read-only, pairs of a source and a target with its mode, `--` and a command. */
const ENTER = `
  root=$1 mode=$2; shift 2
  mount --bind "$root" "$root"
  mount -t proc proc "$root/proc"
  while [ "$1" != -- ]; do
    if [ -d "$1" ]; then mkdir -p "$root$2"; elif [ ! -e "$root$2" ]; then install -D /dev/null "$root$2"; fi
    mount --bind -o "$3" "$1" "$root$2"; shift 3
  done; shift
  mount -o "remount,bind,$mode" "$root"
  exec chroot "$root" "$@"`;

const DEVICES = ['/dev/null', '/dev/urandom'];

export class Project {
  readonly services;
  /** On the bridge too, as the machine that runs Compose is. */
  readonly machine = new Host('machine');
  readonly running = {};
  readonly #store: ImageStore;
  readonly #folder: string;
  readonly #scratch: string;
  readonly #containers = {};

  constructor(store: ImageStore, file: string, scratch: string, variables = {}) {
    this.services = readCompose(file, variables);
    this.#store = store;
    this.#folder = dirname(file);
    this.#scratch = mkdtempSync(join(scratch, 'project-'));
    const names = Object.keys(this.services).map((name) => `${this.addressOf(name)} ${name}\n`);
    writeFileSync(join(this.#scratch, 'hosts'), `127.0.0.1 localhost\n${names.join('')}`, { mode: 0o644 });
    this.machine.sh('ip link add bridge0 up type bridge; ip address add 172.18.0.1/24 dev bridge0');
  }

  addressOf(name: string): string {
    return `172.18.0.${Object.keys(this.services).indexOf(name) + 2}`;
  }

  /** Gives each build's log, by service. */
  async build(names = Object.keys(this.services)) {
    const logs = {};
    for (const name of names.filter((each) => this.services[each].build)) {
      const { build, image = name } = this.services[name];
      logs[name] = await this.#store.build(
        image,
        resolve(this.#folder, build.context ?? build),
        build.dockerfile,
      );
    }
    return logs;
  }

  /** A source that is no path is a volume, which starts empty. */
  #mountOf(volume: string): string[] {
    const [source, target = source, mode = 'rw'] = volume.split(':');
    if (source.startsWith('.')) return [resolve(this.#folder, source), target, mode];
    const folder = mkdtempSync(join(this.#scratch, 'volume-'));
    chmodSync(folder, 0o1777);
    return [folder, target, mode];
  }

  async create(name: string) {
    const { image = name, volumes = [] } = this.services[name];
    const host = new Host(name);
    const device = `port${Object.keys(this.#containers).length}`;
    connect(
      { host, addresses: [`${this.addressOf(name)}/24`] },
      { host: this.machine, device, addresses: [] },
    );
    this.machine.sh(`ip link set ${device} master bridge0`);
    const mounts = [
      [join(this.#scratch, 'hosts'), '/etc/hosts', 'ro'],
      ...DEVICES.map((path) => [path, path, 'rw']),
      ...volumes.map((volume) => this.#mountOf(volume)),
    ];
    this.#containers[name] = { host, mounts, ...(await this.#store.mount(image)) };
  }

  /** As `docker compose exec` would. */
  spawn(name: string, command: string[]) {
    const { host, mounts, root, User, Env, WorkingDir } = this.#containers[name];
    const { read_only, cap_drop, environment = {}, working_dir = WorkingDir || '/' } = this.services[name];
    const user = User ? ['--reuid', User, '--regid', User, '--clear-groups'] : [];
    const variables = [...Env, ...Object.entries(environment).map((pair) => pair.join('='))];
    return host.spawn([
      ...[
        'unshare',
        '--mount',
        'sh',
        '-ec',
        ENTER,
        'sh',
        root,
        read_only ? 'ro' : 'rw',
        ...mounts.flat(),
        '--',
      ],
      ...['setpriv', ...user, ...(cap_drop?.includes('ALL') ? ['--bounding-set=-all'] : [])],
      ...['env', '--ignore-environment', '--chdir', working_dir, ...variables, ...command],
    ]);
  }

  /** The status and output of a command in a container. */
  async exec(name: string, ...command: string[]) {
    const run = this.spawn(name, command);
    return { status: await run.exited, output: run.stdout() + run.stderr() };
  }

  async start(names: string[]) {
    for (const name of names) {
      await this.create(name);
      const { Entrypoint, Cmd } = this.#containers[name];
      this.running[name] = this.spawn(name, [
        ...(Entrypoint ?? []),
        ...(this.services[name].command ?? Cmd ?? []),
      ]);
    }
  }

  /** By the file's own health check. Fails at once, with its log, if any service has ended. */
  async untilHealthy(name: string) {
    const ended = () => Object.entries(this.running).find(([, { child }]) => child.exitCode !== null);
    const [, ...check] = this.services[name].healthcheck.test;
    await until(
      async () => ended() || (await this.exec(name, ...check)).status === 0,
      `${name} to be healthy`,
    );
    if (ended()) throw new Error(`${ended()[0]} has ended:\n${ended()[1].stderr()}`);
  }
}
