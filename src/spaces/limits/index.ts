import type { SpaceModule } from '../../store/key-spaces.js';
import { codec } from './codec.js';
import { embedded } from './embedded/limits.js';
import { http } from './http/index.js';
import { declaration } from './operations.js';
import { redis } from './redis/index.js';

export const limits: SpaceModule<'limits'> = {
  declaration,
  redis,
  embedded,
  codec,
  http,
};
