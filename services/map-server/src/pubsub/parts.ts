import type { Send } from '../peer.ts';
import type { RegistrationTable } from '../registration/table.ts';
import type { Answers } from '../resolution/answers.ts';
import type { SiteDirectory } from '../sites.ts';
import type { Bucket } from '../store/bucket.ts';
import type { SubscriptionTable } from './table.ts';

export interface PubSubParts {
  readonly sites: SiteDirectory;
  readonly table: RegistrationTable;
  readonly subscriptions: SubscriptionTable;
  readonly answers: Answers;
  readonly bucket: Bucket;
  readonly send: Send;
}
