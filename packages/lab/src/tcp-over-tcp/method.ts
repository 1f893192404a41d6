/** What is the same in every run. */
export const Method = {
  planes: ['gue', 'gte'],
  mtu: 1500,
  queueMs: 50,
  messageBytes: 100,
  messageIntervalMs: 10,
  /** The messages run alone for this share of the time for which the stream is measured. */
  aloneShare: 0.5,
  /** The start of the stream is left out, as TCP is still in slow start. */
  omittedSeconds: 1,
  /** How long to wait for the last answers. */
  patienceSeconds: 3,
} as const;

export interface Sweep {
  /** Shares of frames, in each direction. */
  readonly losses: readonly number[];
  /** One-way. */
  readonly delaysMs: readonly number[];
  /** Of the link, in bits a second. */
  readonly rate: number;
  /** TCP's congestion control, inside and outside the tunnel. By default it is the machine's. */
  readonly congestion?: string | undefined;
  readonly repeats: number;
  /** How long the stream is measured in each run. */
  readonly seconds: number;
}

export interface RoundTrips {
  /** One for each message. One that got no answer has the time that it waited. */
  readonly timesMs: readonly number[];
  readonly unanswered: number;
}

/** What the client reports of one run. */
export interface Measurement {
  readonly megabits: number;
  /** The small messages, on an idle tunnel and then beside the stream. */
  readonly alone: RoundTrips;
  readonly beside: RoundTrips;
  readonly congestionControl: string;
}

export interface Run extends Measurement {
  readonly plane: string;
  readonly loss: number;
  readonly delayMs: number;
  /** The lab's reasons to doubt it. */
  readonly notices: readonly string[];
}
