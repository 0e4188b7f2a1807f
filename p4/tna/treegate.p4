// treegate's own program for Tofino 1 and 2: the whole library, and nothing else.

#include <core.p4>
#if __TARGET_TOFINO__ == 2
#include <t2na.p4>
#else
#include <tna.p4>
#endif

#define TG_ALONE
#include "library.p4"

Pipeline(TgIngressParser(), TgIngress(), TgIngressDeparser(),
         TgEgressParser(), TgEgress(), TgEgressDeparser()) pipe;

Switch(pipe) main;
