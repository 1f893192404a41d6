import { Protocol } from '@underpass/codecs/wire';
import type { Arena, SiteSettings } from '@underpass/dataplane';
import type { Log } from '@underpass/service-kit';
import type { ControlSockets } from './control-sockets.ts';
import type { ServedSite } from './gte-connection.ts';
import { type GteBinding, GteServer } from './gte-server.ts';
import { type Binding, bindingsOf, ListeningSockets } from './listening-sockets.ts';
import type { OneToOneNat } from './nat.ts';
import { Receiver } from './receiver.ts';
import type { TlsCredentials } from './tls.ts';

/** What one site takes from the underlay. */
export interface Intake {
  readonly settings: SiteSettings;
  readonly tls: TlsCredentials | undefined;
}

export interface ListenerParts {
  readonly arena: Arena;
  readonly sites: readonly ServedSite[];
  readonly control: ControlSockets;
  readonly nat: OneToOneNat;
  readonly gro: boolean;
  readonly log: Log;
  /** A message for the site at this index has come alone, and has been delivered. */
  readonly onLone: (index: number) => void;
  readonly onFailure: (error: Error) => void;
}

const datagramBindings = (intakes: readonly Intake[]): Binding[] =>
  intakes.flatMap(({ settings }) => bindingsOf(settings, [Protocol.udp, Protocol.gre]));

const streamBindings = (intakes: readonly Intake[]): GteBinding[] =>
  intakes.flatMap(({ settings, tls }) =>
    bindingsOf(settings, [Protocol.tcp]).map((binding) => ({ ...binding, tls })),
  );

/** The sockets that all the served sites receive on. */
export class Listeners {
  readonly sockets: ListeningSockets;
  readonly #control: ControlSockets;
  readonly #gte: GteServer;
  readonly #nat: OneToOneNat;

  constructor({ arena, sites, control, nat, gro, log, onLone, onFailure }: ListenerParts) {
    const receiver = new Receiver(
      arena,
      sites.map(({ inbound }) => inbound),
      nat,
      onLone,
    );
    this.sockets = new ListeningSockets({ gro, onReadable: (socket) => receiver.receive(socket), onFailure });
    this.#control = control;
    this.#gte = new GteServer(sites, nat, log);
    this.#nat = nat;
  }

  /** Opens what is not yet open, and closes nothing. */
  async open(wanted: readonly Intake[]): Promise<void> {
    const intakes = this.#asBound(wanted);
    await this.#control.open(intakes.flatMap(({ settings }) => settings.rlocs));
    await this.#gte.open(streamBindings(intakes));
    this.sockets.open(datagramBindings(intakes));
  }

  async keepOnly(wanted: readonly Intake[]): Promise<void> {
    const intakes = this.#asBound(wanted);
    this.sockets.keepOnly(datagramBindings(intakes));
    await this.#gte.keepOnly(streamBindings(intakes));
    await this.#control.keepOnly(intakes.flatMap(({ settings }) => settings.rlocs));
  }

  #asBound(intakes: readonly Intake[]): Intake[] {
    return intakes.map(({ settings, tls }) => ({
      settings: { ...settings, rlocs: settings.rlocs.map((rloc) => this.#nat.bindOf(rloc)) },
      tls,
    }));
  }
}
