// The parts of the library that a program has asked for. The compiler leaves out the tables of all others.

// On the `ports` table. treegate refuses a program with another number (crates/p4info/src/library.rs).
#define TG_VERSION @brief("treegate library 1")

// treegate's own programs have nothing else in them.
#ifdef TG_ALONE
#define TG_BRIDGING
#define TG_BIER
#define TG_SEET
#define TG_STREAMS
#define TG_FAILOVER
#define TG_FRER
#define TG_GLOBAL(plain) @name(#plain)
const bool TG_IS_ALONE = true;
#else
#define TG_GLOBAL(plain)
const bool TG_IS_ALONE = false;
#endif

#ifdef TG_BRIDGING
const bool TG_HAS_BRIDGING = true;
#else
const bool TG_HAS_BRIDGING = false;
#endif

#ifdef TG_BIER
const bool TG_HAS_BIER = true;
#else
const bool TG_HAS_BIER = false;
#endif

#ifdef TG_SEET
const bool TG_HAS_SEET = true;
#else
const bool TG_HAS_SEET = false;
#endif

#ifdef TG_STREAMS
const bool TG_HAS_STREAMS = true;
#else
const bool TG_HAS_STREAMS = false;
#endif

#ifdef TG_FAILOVER
const bool TG_HAS_FAILOVER = true;
#else
const bool TG_HAS_FAILOVER = false;
#endif

#ifdef TG_FRER
const bool TG_HAS_FRER = true;
#else
const bool TG_HAS_FRER = false;
#endif

const bool TG_HAS_GROUPS = TG_HAS_BIER || TG_HAS_SEET;

// The size of each table that grows with hosts, groups or streams.
#ifndef TG_SIZE
#define TG_SIZE(usual) usual
#endif
