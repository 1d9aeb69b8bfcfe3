!> The constants that may differ by member. speedy/parameters.py documents them, in this order.
module model_parameters_generic
  use model_kinds_generic, only: wp
  implicit none (type, external)
  private

  type, public, bind(c) :: parameters_type
    real(wp) :: convection_hours, convection_humidity, entrainment, secondary_flux
    real(wp) :: condensation_hours, condensation_humidity
    real(wp) :: cloud_humidity, cloud_albedo, stratiform_albedo, co2_absorptivity
    real(wp) :: land_drag, sea_drag, land_exchange, sea_exchange, gust_speed
    real(wp) :: shallow_convection_hours, moisture_diffusion_hours
    real(wp) :: diffusion_hours, divergence_diffusion_hours, stratosphere_diffusion_hours, stratosphere_drag_hours
  end type parameters_type
end module model_parameters_generic
