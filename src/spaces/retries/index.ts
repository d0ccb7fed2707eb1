import type { SpaceModule } from '../../store/key-spaces.js';
import { declaration } from './operations.js';
import { redis } from './redis/index.js';

export const retries: SpaceModule<'idempotency'> = {
  declaration,
  redis,
};
