import { storeSuite } from '../../test/store-suite'
import { createMemoryStore } from './memory-store'

storeSuite(createMemoryStore)
