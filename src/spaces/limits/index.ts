import type { SpaceModule } from '../../store/key-spaces.js';
import { codec } from './codec.js';
import { embedded } from './embedded/limits.js';
import { declaration } from './operations.js';
import { redis } from './redis/index.js';

export const limits: SpaceModule<'limits'> = {
  declaration,
  redis,
  embedded,
  codec,
};
