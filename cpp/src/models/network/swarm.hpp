#pragma once

#include "models/network/objective.hpp"
#include "runtime/random.hpp"

namespace rbfstream::detail {

/// The paper's particle swarm. Each particle is a whole network, with random numbers of its own.
class Swarm {
 public:
  /// Starts each particle from its own k-means run.
  Swarm(const NetworkOptions& options, const NetworkObjective& objective, ConstBlock points,
        Index units, Random& random);

  void step();
  const Units& best() const { return particles_[leader_].best; }
  double best_fitness() const { return particles_[leader_].best_fitness; }

 private:
  struct Particle {
    Random random;
    Units position;
    Units velocity;
    Units best;
    double best_fitness;
  };

  void score(Particle& particle) const;
  void elect_leader();

  const NetworkOptions& options_;
  const NetworkObjective& objective_;
  std::vector<Particle> particles_;
  Index leader_ = 0;
};

}  // namespace rbfstream::detail
