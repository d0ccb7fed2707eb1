import type { SpaceModule } from '../../store/key-spaces.js';
import { codec } from './codec.js';
import { embedded } from './embedded/idempotency-records.js';
import { declaration } from './operations.js';
import { redis } from './redis/index.js';

export const retries: SpaceModule<'idempotency'> = {
  declaration,
  redis,
  embedded,
  codec,
  http: null,
};
